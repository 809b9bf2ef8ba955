"""GCMC beside its peers on test functions: python -m benchmarks.functions --help"""
