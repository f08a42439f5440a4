"""Forms as data: the controls to show, and what their answers mean."""
