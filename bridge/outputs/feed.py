"""An earlier name, until its users have moved."""

from bridge.outputs.strand import Strand

Feed = Strand
