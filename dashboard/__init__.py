"""The user interfaces: the page and the command line.

The server process never solves, because LAPACK would block every session. The only formulas that it parses are those
of a domain or a plugin. All other work goes to the `workers`.

`panel serve` puts this directory first on `sys.path`, so no file here may be named after another package.
"""
