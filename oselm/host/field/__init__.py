"""The rules of learning in the field, on integers and in constant memory. docs/field.md states them."""
