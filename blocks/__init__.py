"""Control loops as block diagrams."""
