#include <iostream>

#include "matcher/market.h"

int main() { std::cout << matcher::InstructionSet() << '\n'; }
