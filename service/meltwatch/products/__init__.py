"""Files made from a result, besides the message: one module for each. They give bytes; callers store them."""
