"""What a user would write instead of our kernels, each as well as we can. All take regular graphs."""
