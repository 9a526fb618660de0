"""Everything that touches Pyomo: the components, the conversions and the plug-ins."""
