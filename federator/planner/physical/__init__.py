"""The physical planner and its operators."""
