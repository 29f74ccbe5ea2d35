"""The rules of real roads: speeds, turns, access, capacities, and the places at which riders can board."""
