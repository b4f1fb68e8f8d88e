"""What the experiments share: earths, records, and other people's solvers to compare with."""
