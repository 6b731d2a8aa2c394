"""Export formats: links, data files, the report, the handout, the script and `kansalab.plot`."""
