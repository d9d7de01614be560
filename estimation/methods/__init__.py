"""The published methods, behind the interface that the smoother shares."""
