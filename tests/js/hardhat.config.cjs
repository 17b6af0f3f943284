// A second node implementation, which like the tests' anvil mines only when told to.
module.exports = {
  networks: {
    hardhat: { chainId: 8453, initialBaseFeePerGas: 0, mining: { auto: false, mempool: { order: "fifo" } } },
  },
};
