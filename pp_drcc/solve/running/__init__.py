"""From a study to its outcomes: choosing the layout, and running the tasks."""
