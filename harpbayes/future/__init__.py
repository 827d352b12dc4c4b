"""The years to come: each posterior draw goes on under the plans' assumptions."""
