export const TUNNELS_CONF = `# The chat of the project
[chat]
type = irc
host = 127.0.0.1
port = 6667
webircpassword = irc-password-1
keys = chat.dat

; Mail through I2P
[smtp]
type = client
port = 7659
destination = smtp.postman.i2p
destinationport = 25
`;

/** The part of the contract's fixture that the fake and the real router share. */
export const i2pdRoute = {
  tunnel: "i2p",
  route: { name: "blog" },
  add: { service: "http://127.0.0.1:3000" },
  update: { service: "http://127.0.0.1:3001" },
  refused: { path: "/api" },
  secrets: ["irc-password-1", "console-password-1"],
};
