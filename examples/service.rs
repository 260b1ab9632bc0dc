//! A web service on typed tables, with axum.
//!
//! ```sh
//! cargo run --example service -- data/shop 127.0.0.1:3000
//! curl localhost:3000/items --json '{"name": "awl", "stock": 3, "price": 5}'
//! curl localhost:3000/items/1/orders --json '{"count": 2}'
//! curl 'localhost:3000/items?up_to=10'
//! ```

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use tamarack::prelude::*;
use tamarack::{Config, Database, Error, ErrorKind, Table};

const PAGE: u64 = 100;

#[derive(Row, Serialize, Deserialize)]
#[row(primary_key = "id", alternate_key = "name", index = "price")]
struct Item {
    #[row(automatic)]
    #[serde(skip_deserializing)]
    id: i64,
    name: String,
    stock: u32,
    price: u32,
}

#[derive(Row, Serialize, Deserialize)]
#[row(primary_key = "id", index = "item")]
struct Order {
    #[row(automatic)]
    #[serde(skip_deserializing)]
    id: i64,
    #[serde(skip_deserializing)]
    item: i64,
    count: u32,
}

#[derive(Deserialize)]
struct Search {
    up_to: Option<u32>,
}

/// Handles are cheap to clone, and any thread may use them.
#[derive(Clone)]
struct Shop {
    db: Database,
    items: Table<Item>,
    orders: Table<Order>,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, path, address] = &arguments[..] else {
        return Err("give a path and an address".into());
    };
    let db = Database::open(Config::at(path))?;
    let shop = Shop { items: db.open_table()?, orders: db.open_table()?, db };
    let routes = Router::new()
        .route("/items", get(search).post(add))
        .route("/items/{id}", get(show))
        .route("/items/{id}/orders", post(order));
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, routes.with_state(shop)).await?)
}

async fn add(State(shop): State<Shop>, Json(mut item): Json<Item>) -> Response {
    respond(move || shop.items.insert(None, &mut item).map(|_| item)).await
}

async fn show(State(shop): State<Shop>, Path(id): Path<i64>) -> Response {
    respond(move || shop.items.load(None, id)).await
}

async fn search(State(shop): State<Shop>, Query(search): Query<Search>) -> Response {
    respond(move || {
        let cheapest = shop.items.query("{+price, *} price <= ?")?.limit(PAGE);
        cheapest.rows(None, args![search.up_to.unwrap_or(u32::MAX)])?.collect::<Result<Vec<_>, _>>()
    })
    .await
}

/// However many requests race, no more is sold than is in stock.
async fn order(
    State(shop): State<Shop>,
    Path(item): Path<i64>,
    Json(order): Json<Order>,
) -> Response {
    respond(move || {
        shop.db.transact(|txn| {
            let left = shop.items.load(txn, item)?.stock.checked_sub(order.count);
            let left = left.ok_or_else(|| Error::new(ErrorKind::Constraint, "too few in stock"))?;
            shop.items.update(txn, item, Item::patch().stock(left))?;
            let mut placed = Order { item, ..order };
            shop.orders.insert(txn, &mut placed).map(|_| placed)
        })
    })
    .await
}

/// Calls may wait for the disk or a lock, so they stay off the runtime's own threads.
async fn respond<T: Serialize + Send + 'static>(
    work: impl FnOnce() -> tamarack::Result<T> + Send + 'static,
) -> Response {
    match tokio::task::spawn_blocking(work).await {
        Ok(Ok(answer)) => Json(answer).into_response(),
        Ok(Err(error)) => (status_of(&error), error.to_string()).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::AlreadyExists | ErrorKind::Constraint => StatusCode::CONFLICT,
        ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        _ if error.is_retryable() => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
