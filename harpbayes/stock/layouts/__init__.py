"""Folder layouts. Each is a module with EXPECTS, recognises(files) and read(folder, files, log)."""

from harpbayes.stock.layouts import dfo_r, dfo_workbooks, ices, sas, tidy

LAYOUTS = (dfo_r, ices, sas, dfo_workbooks, tidy)
