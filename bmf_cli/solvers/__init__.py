"""The methods. Each sees a weighted matrix and returns factors."""
