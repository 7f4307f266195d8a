"""Takes apart a file that holds several tables."""
