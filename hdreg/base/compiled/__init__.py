"""What every compiled loop uses: vector kernels, interrupts and work memory."""
