//! `claimgate-load serve` answers every request with 200, and prints its port.
//! `claimgate-load send` carries out the plan on standard input against loopback, and prints the results.
//!
//! h2load and wrk can neither send a new token with each request at a fixed rate, nor interleave targets.

mod plan;
mod wire;

use std::{
    io::{self, Write},
    net::{Ipv4Addr, TcpListener},
    thread,
};

fn main() -> io::Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("serve") => serve(),
        Some("send") => {
            let plan: plan::Plan = serde_json::from_str(&io::read_to_string(io::stdin())?)?;
            io::stdout().write_all(&serde_json::to_vec(&plan.run()?)?)
        }
        _ => Err(io::Error::other("usage: claimgate-load serve | send")),
    }
}

fn serve() -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    println!("{}", listener.local_addr()?.port());
    for stream in listener.incoming() {
        let mut stream = stream?;
        stream.set_nodelay(true)?;
        thread::spawn(move || -> io::Result<()> {
            let mut buffer = vec![0; 1 << 18];
            loop {
                wire::read_until(&mut stream, &mut buffer, |head| {
                    Ok(head.ends_with(b"\r\n\r\n").then_some(()))
                })?;
                stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok")?;
            }
        });
    }
    Ok(())
}
