"""The only code that touches EPANET. Private."""
