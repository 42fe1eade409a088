"""The cumulative logit, whose cut points are profiled out of its likelihood."""
