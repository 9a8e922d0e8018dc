"""The decisions, costs and limits of each formulation."""
