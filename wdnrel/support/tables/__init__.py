"""Tables as people keep them: in CSV files, workbooks or DataFrames."""
