"""Borrowing strength in space: estimates at any point, from the sites around it."""
