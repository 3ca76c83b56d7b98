// @peculiar/x509 needs the polyfill to run first. With a second importer the bundler would split the two into
// different chunks and lose that order, so everything imports the library from here.
import "reflect-metadata";

export * from "@peculiar/x509";
