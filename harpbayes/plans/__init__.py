"""What a plans file says: the catches to try, the assumed future, and the objective."""
