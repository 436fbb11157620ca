"""One small interface per problem class, with its back ends. Nothing here knows of power grids."""
