// The numbers that a suite hands to its C++ program, so that a peer can be given the same.
#pragma once

#include <vector>

namespace matcher::bench {

// The doubles in the file named on the command line, as NumPy's `tofile` writes them.
// input.cc supplies `main`, which reads the file and runs the registered benchmarks.
const std::vector<double>& Input();

}  // namespace matcher::bench
