"""The pool controller: plain functions over arrays, with no database, HTTP or clock."""
