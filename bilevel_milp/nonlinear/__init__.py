"""Models with terms that HiGHS cannot take, solved globally on SCIP. Imported only for those."""
