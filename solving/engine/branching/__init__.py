"""What a branch and bound is made of: the order of its nodes, what it may decide, and how it chooses."""
