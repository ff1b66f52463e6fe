"""Finite element functions as arrays over the cells: fields, fluxes and the Marini formula."""
