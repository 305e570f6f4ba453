"""What the tests and the benchmarks share: stand-ins and checks that are not the product."""
