"""Problems, solutions and certificates: the data that passes between methods."""
