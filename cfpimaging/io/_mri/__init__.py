"""What makes arrays an MRI scan: scanners' raw formats, and the companions of plain k-space."""
