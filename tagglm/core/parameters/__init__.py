"""Named parameters, their links, and the dual numbers that carry their derivatives."""
