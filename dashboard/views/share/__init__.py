"""The Share panel: links, files and figures."""
