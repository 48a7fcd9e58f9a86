"""Pictures of what the public methods return. matplotlib and cartopy are imported on use."""
