"""The managers, who turn what they are told of a herd into a TAC."""
