"""From a pandapower net to trees, limits, LinDistFlow and batched AC power flow."""
