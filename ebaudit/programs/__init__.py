"""Linear and cone programs with too many columns to write down, solved and checked."""
