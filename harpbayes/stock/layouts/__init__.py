"""Folder layouts.

Each is a module with EXPECTS, the ROLES of its files, read(folder, log), and evidence(folder),
which counts the signs that a folder is in that layout.
"""

from harpbayes.stock.layouts import dfo_r, dfo_workbooks, ices, sas

# Any other folder is read in the tidy form.
LAYOUTS = (dfo_r, ices, sas, dfo_workbooks)
