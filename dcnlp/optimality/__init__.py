"""The certificate. It shares no discretisation with the methods that it judges."""
