"""Chen, Huang, Zhang and Li, arXiv:1608.08715 (2016): extinction in a generalised SIS model."""
