"""The data files of SAS, SPSS and Stata."""
