"""Catalogues, decisions, limits, loadings, designs and the measure protocol. Private."""
