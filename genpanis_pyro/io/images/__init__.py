"""Media and masks, from the pictures and arrays that users have."""
