"""The ways in which a table's rows can form a likelihood. Each gives exact derivatives."""
