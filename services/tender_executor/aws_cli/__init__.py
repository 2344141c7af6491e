"""`tender aws`: checking, pricing and watching an account."""
