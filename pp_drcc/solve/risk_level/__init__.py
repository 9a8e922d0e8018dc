"""Tightening the limits until the risk on unseen errors is as asked."""
