"""What makes arrays a CT scan: beamlines' layouts, scanners' settings, angles and fields."""
