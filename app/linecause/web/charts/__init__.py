"""Numbers in, geometry out. The templates turn the geometry into markup."""
