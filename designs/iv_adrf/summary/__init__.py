"""`finding` is the result in words; `methods` has the assumptions and the glossary."""
